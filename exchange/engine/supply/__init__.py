"""From counted cells to forecasts, supply trees and lots."""
