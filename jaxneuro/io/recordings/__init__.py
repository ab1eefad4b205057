"""Reading signals, spike times and movies as experimenters save them."""
