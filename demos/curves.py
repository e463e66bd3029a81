"""A source circles two microphones, by way of a CSV file. Then a plot of the three shapes."""

import matplotlib.pyplot as plt
import numpy as np
import soundfile

import fdengine as fd

RATE = 48000

# The source goes round once a second, 2 m out. Positions are complex numbers, in metres.
time_s = np.arange(301) / 100
source, microphones = 2 * np.exp(2j * np.pi * time_s), np.array([0.9, 1.1])
table = np.column_stack([time_s, np.abs(source[:, np.newaxis] - microphones)])
np.savetxt("orbit.csv", table, "%.9f", ",", header="time_s,distance_m_left,distance_m_right")

t = np.arange(3 * RATE) / RATE
buzz = 0.2 * sum(np.sin(2 * np.pi * 220 * k * t) / k for k in range(1, 20))
moving = fd.Delay(curve="orbit.csv")(np.column_stack([buzz, buzz]), RATE)
soundfile.write("orbit.wav", moving, RATE)

typed = fd.Curve([0.2, 1, 1.4, 2.2, 2.8], delay_ms=[0, 0, 10, 10, 4])
figure, axes = plt.subplots(figsize=(7, 3), layout="constrained")
for shape in "monotone", "spline", "linear":
    axes.plot(t, typed.delays(len(t), RATE, shape=shape) * 1000 / RATE, label=shape)
axes.plot(typed.time_s, typed.values, "ko", label="rows")
axes.set(xlabel="Time (s)", ylabel="Delay (ms)")
axes.legend()
figure.savefig("curve_shapes.png", dpi=90)
plt.close(figure)
print("wrote orbit.csv, orbit.wav and curve_shapes.png")
