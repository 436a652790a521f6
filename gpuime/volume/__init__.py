"""Stream traces through methods in batches: from memory or a file, on threads or a cluster, resumably."""
