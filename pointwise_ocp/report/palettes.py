"""The colours that tell sides apart, and regions."""

from plotly.colors import qualitative

PALETTE = qualitative.D3[:7] + qualitative.D3[8:] + qualitative.Dark24[:16]
PALE_PALETTE = qualitative.Pastel1[1:8] + qualitative.Set3[:8]
