"""Charts as SVG text, for a file or inline in a page.

They use no scripts, styles or ids, so any number can sit in a page under a strict content security policy. Text is
drawn in a grey that reads on white and on black; a page can change it with `.chart { color: ... }`.
"""
