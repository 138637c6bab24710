# Two rooms, 6 m × 4 m in all, with a door 0.8 m wide between them.
image: rooms.png
mode: trinary
resolution: 0.05
origin: [-1.5, -1.5, 0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
