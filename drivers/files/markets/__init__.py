"""One parser for each market's or supplier's reply, whether it was saved to a file or just fetched."""
