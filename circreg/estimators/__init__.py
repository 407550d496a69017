"""The ways of fitting that several models share: how each fits, and how it tests."""
