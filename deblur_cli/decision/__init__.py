"""Whether a channel is restored, copied or doubted, and why. Nothing here touches a pixel."""
