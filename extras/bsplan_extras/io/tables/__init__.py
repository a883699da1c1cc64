"""Tables as text or as workbooks, and the headings of their columns."""
