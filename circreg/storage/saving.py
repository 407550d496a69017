"""From the state of some Results to a file, and back."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from circreg._errors import CircRegError, check_choice, checked_keywords, warn
from circreg.angles.reading.files import as_path
from circreg.base.model import MODELS
from circreg.base.results import Results
from circreg.formula.build import saved_formulas
from circreg.formula.expressions import names_in
from circreg.formula.parsing import parse
from circreg.formula.safety import unsafe_parts
from circreg.formula.written import Meanings
from circreg.storage.archive import damage_reported, read_archive, write_archive
from circreg.storage.checking import digest, fits_its_data, matches_record, record_of, same_means
from circreg.storage.codec import Encoder, NoFormError, decode
from circreg.storage.schema import KINDS, fit_state, restore_results
from circreg.storage.scope import (
    FROM_CALLER,
    References,
    harmless_objects,
    split_scope,
    trusted_objects,
)
from circreg.storage.versions import FORMAT_VERSION, upgraded
from circreg.uncertainty.fits.fit import Fit


def save(results: Results, path: str | os.PathLike[str]) -> None:
    """Write the state of some Results."""
    fit = results.__fit__
    state = fit_state(fit)
    target, design = as_path(path), state["model"]["design"]
    try:
        Encoder().encode(design["learned"])
    except NoFormError:
        # Levels that are objects of the user's own are found again from the data.
        design["learned"] = None
    data, references = split_scope(design["scope"])
    borrowed = [name for name, reference in references.items() if reference == FROM_CALLER]
    encoder = Encoder()
    content = {
        "state": _with_scope(state, data),
        "references": references,
        # Code that the file only refers to may have changed by the time that it is loaded.
        "fitted": None if _all_harmless(references) else fit.fitted,
        "record": record_of(fit),
        "digest": digest(state),
    }
    document = encoder.encode(content)
    for label, kind in encoder.as_text.items():
        if label in _names_read(design):
            raise CircRegError(
                f"`{label}` holds objects of type {kind}, which cannot be saved. Convert it to "
                "text or numbers and fit again, or use pickle."
            )
        warn(f"`{label}` holds objects of type {kind}, which are saved as text.")
    for name in borrowed:
        warn(
            f"The formula uses `{name}`, which a file cannot hold. To load it, define `{name}` "
            "again and pass trusted=True."
        )
    write_archive(target, state["version"], document, encoder.arrays)


@checked_keywords
def load(path: str | os.PathLike[str], *, trusted: bool = False) -> Results:
    """Read a fit that ``Results.save`` wrote.

    A formula is Python code, and loading evaluates it. So by default it may hold only column
    names, literals, operators, ``circ``, patsy's built-ins and NumPy's element-wise functions.
    A file that does not give the fitted values that it was saved with is refused.

    Parameters
    ----------
    path : str or path
        The file.
    trusted : bool
        Allow any formula, and import the modules that it uses. This lets the file run any code,
        so use it only for files that you made or whose author you trust.

    Returns
    -------
    Results
        A fit that predicts, summarises and can be tested as the original could.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import circreg as cr
    >>> res = cr.trig("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside")).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(pathlib.Path(folder, "buoy.circreg"))
    ...     again = cr.load(pathlib.Path(folder, "buoy.circreg"))
    >>> again.params.equals(res.params)
    True
    """
    check_choice("trusted", trusted, (False, True))
    source = as_path(path)
    version, document, arrays = read_archive(source, FORMAT_VERSION)
    with damage_reported(source):
        content = decode(document, arrays)
        state, references = upgraded(content["state"] | {"version": version}), content["references"]
        if state["model"]["name"] not in MODELS or state["kind"] not in KINDS:
            raise CircRegError(
                f"{source} holds a {state['kind']!r} fit, which this circreg does not have. "
                "Upgrade circreg."
            )
        design = state["model"]["design"]
        objects = trusted_objects(references) if trusted else harmless_objects(references)
        scope = design["scope"] | objects
        if not trusted:
            _refuse_unsafe(source, design, scope, [n for n in references if n not in objects])
        results = restore_results(_with_scope(state, scope))
        _check_same_fit(source, results.__fit__, content)
    return results


def _with_scope(state: dict[str, Any], scope: dict[str, Any]) -> dict[str, Any]:
    model = state["model"]
    return state | {"model": model | {"design": model["design"] | {"scope": scope}}}


def _all_harmless(references: References) -> bool:
    return len(harmless_objects(references)) == len(references)


def _names_read(design: Mapping[str, Any]) -> set[str]:
    meanings = Meanings.of(design["scope"], design["logical"])
    codes = [code for text in saved_formulas(design) for code in parse(text, (), meanings).codes]
    names = {name for code in codes for name in names_in(code)[0]}
    # Q() may take a column's name from a variable.
    return names | {value for value in design["scope"].values() if isinstance(value, str)}


def _refuse_unsafe(
    source: Path, design: Mapping[str, Any], scope: dict[str, Any], unresolved: list[str]
) -> None:
    columns = design["frame"].columns
    parts = [
        part
        for text in saved_formulas(design)
        for part in unsafe_parts(text, columns, scope, design.get("logical"))
    ]
    if parts or unresolved:
        raise CircRegError(
            f"The formula in {source} uses {', '.join(f'`{p}`' for p in parts or unresolved)}. A "
            "formula is code, and only columns, literals, operators, circ, patsy's built-ins and "
            "NumPy's element-wise functions are run by default. If you trust whoever made the "
            "file, pass trusted=True."
        )


def _check_same_fit(source: Path, fit: Fit, content: dict[str, Any]) -> None:
    record, fitted = content.get("record"), content["fitted"]
    sound = fits_its_data(fit) if record is None else matches_record(fit, record)
    if "digest" in content and digest(content["state"]) != content["digest"]:
        sound = False
    if sound and (fitted is None or same_means(fit, fit.fitted, fitted)):
        return
    problem = f"{source} does not give the fitted values that it was saved with"
    harmless = harmless_objects(content["references"])
    if names := " or ".join(f"`{n}`" for n in content["references"] if n not in harmless):
        raise CircRegError(
            f"{problem}, so {names} is not what it was at the fit, or the file was edited. Restore "
            "that definition, and load the file again."
        )
    raise CircRegError(
        f"{problem}: its formula, data and estimates do not belong together, as happens when a "
        "file is edited. Use another copy, or fit the model and save it again."
    )
