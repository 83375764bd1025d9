"""What a picture shows before any kernel is chosen: its spectrum, noise, scene, edges and stars."""
