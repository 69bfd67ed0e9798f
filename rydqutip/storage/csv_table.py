"""A sweep as a table of comma-separated values."""

import xarray as xr

from rydqutip.storage.sweep_variables import MESSAGE_KEYS, heading


def csv_bytes(dataset: xr.Dataset) -> bytes:
    """Return UTF-8 text with a line for each point. The axes come first, and units are in (…)."""
    dataset = dataset.drop_vars(MESSAGE_KEYS, errors="ignore")
    # The dimensions in the order of the variables, so that the last varied key runs fastest.
    axes = dict.fromkeys([*(axis for v in dataset.values() for axis in v.dims), *dataset.dims])
    if axes:
        table = dataset.to_dataframe(list(axes))
        table = table.drop(columns=table.index.names, errors="ignore").reset_index()
    else:
        table = dataset.expand_dims("").to_dataframe()
    table = table[sorted(table.columns, key=lambda name: name in dataset.data_vars)]
    table = table.replace(r"\n", "; ", regex=True)
    table.columns = [heading(name, dataset[name]) for name in table.columns]
    return table.to_csv(index=False, lineterminator="\n").encode()
