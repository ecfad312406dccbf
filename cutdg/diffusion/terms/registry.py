"""The kinds of term that every problem reads, in the order in which they are read."""

from cutdg.diffusion.terms.boundary import Condition
from cutdg.diffusion.terms.conduction import Conduction
from cutdg.diffusion.terms.contact import Contact
from cutdg.diffusion.terms.interface import Interface
from cutdg.diffusion.terms.reaction import Reaction
from cutdg.diffusion.terms.source import Source
from cutdg.diffusion.terms.term import Term

# A source that is not stated is derived from all the terms before it.
TERMS: tuple[type[Term], ...] = (Conduction, Reaction, Contact, Interface, Condition, Source)
