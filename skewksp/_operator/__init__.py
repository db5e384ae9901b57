"""What the Mat is (skew, shifted, diagonal + skew, definite + skew), its products and inner products."""
