"""Parsing a long text file in pieces, which fit in the processor's cache and share its cores."""

import io
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice, pairwise
from typing import IO

import numpy as np
import pandas as pd

from gmmformula.data.lines import Lines

_PIECE_BYTES = 2**22
_PIECE_ROWS = 5_000  # with fewer, a wide table's time goes into making its columns
_MOST_THREADS = 8


def parse_in_pieces(body: Lines, parse: Callable[[IO[bytes]], pd.DataFrame]) -> pd.DataFrame:
    """Give what parsing the whole would; where the pieces may differ from that, parse it whole."""
    content = body.content
    # pandas lets a first row be too long, so the same row leads each piece, and is then dropped.
    lead = b"".join(islice(body.stream(), 1))
    size = max(_PIECE_BYTES, _PIECE_ROWS * len(lead))
    marks = range(body.start + size, len(content) - size // 2, size)
    cuts = {content.find(b"\n", mark) + 1 or len(content) for mark in marks}

    def parse_piece(span: tuple[int, int]) -> pd.DataFrame:
        return parse(io.BytesIO(lead + memoryview(content)[slice(*span)]))

    # A cut inside quotes leaves them open, and is a ParserError too.
    with suppress(pd.errors.ParserError):
        if cuts and len(parse(io.BytesIO(lead))) == 1:
            spans = pairwise(sorted({body.start + len(lead), *cuts, len(content)}))
            with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as threads:
                first, *others = threads.map(parse_piece, spans)
            if _agree([first, *others]):
                return pd.concat([first, *(one.iloc[1:] for one in others)], ignore_index=True)
    return parse(body.stream())


def _agree(pieces: list[pd.DataFrame]) -> bool:
    """Tell whether each column has one type throughout, or else integers and floats."""
    for place, dtypes in enumerate(zip(*(piece.dtypes for piece in pieces), strict=True)):
        kinds = {
            pd.api.types.infer_dtype(piece.iloc[:, place]) if dtype == np.object_ else dtype.name
            for piece, dtype in zip(pieces, dtypes, strict=True)
        }
        if len(kinds) > 1 and kinds != {"int64", "float64"}:
            return False
    return True
