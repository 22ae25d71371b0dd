from ._convert import Converter as Converter
from ._convert import Intensities as Intensities
from ._pixel_converter import PixelConverter as PixelConverter
