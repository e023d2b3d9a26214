"""Daily data for 100 US stocks, 2007 to 2016: fetched or found, checked, and read.

The files belong to the cvxportfolio repository. Copyright 2016 Stephen Boyd, Enzo Busseti, Steven Diamond and
Blackrock Inc., under the Apache License 2.0. This project does not redistribute them.
"""

import hashlib
import http.client
import urllib.request
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from riskbo.support.durable import write_atomically

SOURCE = "https://raw.githubusercontent.com/cvxgrp/cvxportfolio/5cc36007d361f5466fd0e8d6f682cd5d6887c60a"
SHA256 = {
    "returns.txt": "ad11c5a43a26cb5368d582e6d460ec4772988e8ffbeb6747b977f32723fcd9d2",
    "sigmas.txt": "756cc99f207f47348ff96e378a0635a91ef15fc96698e82b5a4881d79968bcc6",
    "volumes.txt": "f6f72778a0ec8d9e33c6ea0fe8256a43457a61f6260b90db19092b0aac5264d1",
}


@dataclass(frozen=True)
class Market:
    """Tables of days by stocks. `returns` has one more column, the last, for cash.

    >>> days = pd.date_range("2012", periods=40)
    >>> returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (40, 4)), days)
    >>> market = portfolio.Market(returns, sigmas=returns[[0, 1, 2]].abs(), volumes=returns[[0, 1, 2]] + 1e9)
    """

    returns: pd.DataFrame
    sigmas: pd.DataFrame
    volumes: pd.DataFrame

    @classmethod
    def read(cls, folder: str | Path) -> "Market":
        """Read the three pinned files from a folder."""
        check_folder(folder)
        returns, sigmas, volumes = (
            pd.read_csv(Path(folder, name), index_col=0, parse_dates=True) for name in SHA256
        )
        stocks = returns.columns[:-1]
        return cls(returns, sigmas[stocks], volumes[stocks])


def check_folder(folder: str | Path, sums: Mapping[str, str] = SHA256) -> None:
    """Refuse a folder that does not hold exactly the pinned files."""
    for name, expected in sums.items():
        path = Path(folder, name)
        if not path.is_file():
            raise ValueError(f"{path} is missing. Set MARKET_DATA to a folder that holds {', '.join(sums)}.")
        _check_sum(str(path), path.read_bytes(), expected)


def download(folder: str | Path, *, source: str = SOURCE, sums: Mapping[str, str] = SHA256) -> Path:
    """Fetch the files that `folder` lacks. Nothing is written until all have arrived intact."""
    fetched = {}
    for name in sums:
        if Path(folder, name).is_file():
            continue
        try:
            with urllib.request.urlopen(f"{source}/{name}", timeout=60) as response:
                fetched[name] = response.read()
        except (OSError, http.client.HTTPException) as error:
            raise ConnectionError(
                f"Could not download {source}/{name} ({error}). Put {', '.join(sums)} from that address "
                "in a folder, and run `make backtests MARKET_DATA=folder`."
            ) from None
        _check_sum(f"{source}/{name}", fetched[name], sums[name])
    for name, content in fetched.items():
        write_atomically(Path(folder, name), content)
    check_folder(folder, sums)
    return Path(folder)


def _check_sum(origin: str, content: bytes, expected: str) -> None:
    if hashlib.sha256(content).hexdigest() != expected:
        raise ValueError(f"{origin} is not the pinned file: its SHA-256 should be {expected}. Get it again.")
