from ._scenes import demo as demo
