format: 1
name: library
description: The curves of 'gummel_poon' at three temperatures, for one model over temperature and size.
chuck_temperatures: [-40 degC, 27 degC, 125 degC]
steps:
  - include: gummel_poon
