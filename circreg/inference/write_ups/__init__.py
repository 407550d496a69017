"""``cr.write_up``: a result as the sentences, tables and figure of a paper."""
