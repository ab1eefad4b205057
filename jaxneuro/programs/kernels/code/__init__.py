"""From a graph to LLVM's text, and from that to a processor's or a GPU's code."""
