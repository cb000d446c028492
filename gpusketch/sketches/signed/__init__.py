"""Tables of signed sums: CountSketch and AMSSketch."""
