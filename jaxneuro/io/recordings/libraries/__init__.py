"""The formats and objects of pynwb, MNE and Neo, each as streams and trains."""
