"""Tables in text, as a program wrote them or a spreadsheet saved them again."""
