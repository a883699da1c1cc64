"""The maps that another simulator exported."""
