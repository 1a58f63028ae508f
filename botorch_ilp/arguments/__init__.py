"""Turn whatever users pass into checked values.

`call.Call` holds the arguments as they were given, and `request.check_call` turns that into a
checked `request.Request`. The other modules each check one group of arguments.
"""
