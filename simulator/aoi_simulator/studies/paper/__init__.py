"""The experiments of Moltafet, Leinonen, Codreanu and Pappas (arXiv 2007.05364), run on our cell."""
