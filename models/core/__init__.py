"""What every element is built from: parameters, circuits, laws, devices and the network."""
