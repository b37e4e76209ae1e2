"""What each publisher has for a period: floors, forecasts, trees and lots."""
