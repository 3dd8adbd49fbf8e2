"""Reduce a picture to 16 colours, and compare plain Lloyd iterations with each effort."""

import matplotlib.pyplot as plt
import numpy as np

import dcx

x, y = np.meshgrid(np.linspace(0, 1, 200), np.linspace(0, 1, 150))
picture = np.stack([np.sin(5 * x * y) ** 2, x * (1 - y), np.cos(4 * (x - y)) ** 2], axis=-1).astype(np.float32)
pixels = picture.reshape(-1, 3)

for settings in ({"algorithm": "lloyd"}, {"effort": "fast"}, {"effort": "default"}):
    model = dcx.KMeans(16, random_state=0, **settings).fit(pixels)
    reduced = model.cluster_centers_[model.labels_].reshape(picture.shape)
    print(f"{settings}: root mean square error {np.sqrt(np.mean((reduced - picture) ** 2)):.5f}")

figure, panels = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
for panel, (name, shown) in zip(panels, {"The picture": picture, "In 16 colours": reduced}.items(), strict=True):
    panel.imshow(shown.clip(0, 1))
    panel.set(title=name, xticks=[], yticks=[])
figure.savefig("colour_palette.png", dpi=80, bbox_inches="tight")
