def merge(old, new):
    """Both arguments map a block's name to its variables. `new` starts with the initial values."""
    counts = [old["left"]["CV"], old["right"]["CV"]]
    new["sorter"]["LANE"] = int(old["turn"]["Q"])
    new["sorter"]["Parts"] = counts
    new["total"]["CV"] = sum(counts)
