# On a networked site, list each coordinator and each agent here, such as 127.0.0.1:9811.
- targets: []
