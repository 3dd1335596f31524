"""Clean scenes, and the noise that instruments add to them. Pictures are (Y, X, channels), from 0 to 1."""
