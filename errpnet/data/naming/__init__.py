"""Subject, session and run from the names of files and their folders, read as a set."""

from errpnet.data.naming.fields import Name, natural_key, stem
from errpnet.data.naming.identities import Identity
from errpnet.data.naming.people import identify

__all__ = ["Identity", "Name", "identify", "natural_key", "stem"]
