"""A run's Methods as a section of its report, and as files to write a paper from."""

import re
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from errpnet.report.latex import escaped
from errpnet.report.methods.data import data_paragraph
from errpnet.report.methods.decoder import decoder_paragraph
from errpnet.report.methods.evaluation import evaluation_paragraph
from errpnet.report.methods.preprocessing import preprocessing_paragraph
from errpnet.report.methods.references import (
    author_year,
    bibtex,
    cite,
    cited,
    reference,
    with_citations,
)
from errpnet.report.methods.statistics import statistics_paragraph
from errpnet.report.methods.study import Study
from errpnet.report.page import Listing, Section
from errpnet.storage import write_text

TITLE = "Methods"


@dataclass(frozen=True)
class Methods:
    """Paragraphs by their headings, with citations as `cite` gives them."""

    paragraphs: dict[str, str]

    @classmethod
    def of(cls, study: Study) -> "Methods":
        return cls(
            {
                "Data": data_paragraph(study),
                "Preprocessing": preprocessing_paragraph(study),
                "Decoder": decoder_paragraph(study),
                "Evaluation": evaluation_paragraph(study),
                "Statistics": statistics_paragraph(study),
                "Software": _software(study),
            }
        )

    @property
    def prose(self) -> dict[str, str]:
        """The paragraphs as plain text."""
        return {title: with_citations(text, author_year) for title, text in self.paragraphs.items()}

    @property
    def references(self) -> list[str]:
        return list(map(reference, cited(self.paragraphs.values())))

    @property
    def bibliography(self) -> str:
        return "\n".join(map(bibtex, cited(self.paragraphs.values())))

    def section(self) -> Section:
        return Section(
            TITLE,
            [
                *(f"{title}. {text}" for title, text in self.prose.items()),
                Listing("\n\n".join(self.references), "References"),
                Listing(self.bibliography, "BibTeX"),
                "The run's folder has all this as methods.md, methods.tex and references.bib. Add "
                "what errpnet cannot know: who took part, the task, and how the EEG was recorded.",
            ],
        )

    def write(self, folder: Path) -> None:
        blocks = [f"# {TITLE}", *(f"**{t}.** {_markdown(text)}" for t, text in self.prose.items())]
        blocks += ["## References", *map(_markdown, self.references)]
        write_text(folder / "methods.md", "\n\n".join(blocks) + "\n")
        blocks = [
            "% The works are in references.bib. Without natbib, \\citep is \\cite.\n"
            r"\providecommand{\citep}{\cite}"
        ]
        for title, text in self.paragraphs.items():
            latex = with_citations(text, lambda keys: rf"\citep{{{','.join(keys)}}}", escaped)
            blocks.append(f"\\paragraph{{{title}}}\n{latex}")
        write_text(folder / "methods.tex", "\n\n".join(blocks) + "\n")
        write_text(folder / "references.bib", self.bibliography)


def _software(study: Study) -> str:
    def release(package: str) -> str:
        return version(package).partition("+")[0]

    return (
        f"The analysis used errpnet {release('errpnet')} with the random seed {study.config.seed}, "
        f"on MNE-Python {release('mne')} {cite('gramfort2013')}, PyTorch {release('torch')} "
        f"{cite('paszke2019')} and scikit-learn {release('scikit-learn')} {cite('pedregosa2011')}."
    )


def _markdown(text: str) -> str:
    """An underscore within a word is no markup."""
    return re.sub(r"[\\`*<\[$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
