"""Reading a table back."""


def rows(table, panel=None):
    """Map each row's label to its cells, and those of the unlabelled rows beneath."""
    found, frame = {}, table.to_frame()
    for key, cells in (frame if panel is None else frame.loc[panel]).iterrows():
        label = key[-1] if isinstance(key, tuple) else key
        if label:
            last = found[label] = []
        if found:
            last.append(list(cells))
    return found


def said(table, label):
    """Get each column's text in a row that may run over several lines."""
    return [" ".join(lines).strip() for lines in zip(*rows(table)[label], strict=True)]


def notes(table):
    return " ".join(table.to_frame().attrs["notes"])
