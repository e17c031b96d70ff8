"""Distances between sequences, and the trees and branch lengths that follow from them."""
