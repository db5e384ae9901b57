"""Vector sweeps, each twice: `portable` on Mat and Vec calls, `fused` in compiled C."""
