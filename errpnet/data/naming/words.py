"""What the words in the names of recordings and their folders say."""

from enum import Enum, auto


class Kind(Enum):
    """What a field of a name tells apart."""

    PERSON = auto()  # Proband01
    GROUP = auto()  # patients, whose numbers may be those of the controls
    RUN = auto()  # part2
    OCCASION = auto()  # visit2, pre, train, a date
    TASK = auto()  # flanker
    STAGE = auto()  # ica: a step in the processing of one recording
    UNKNOWN = auto()


_WORDS = {
    Kind.PERSON: """
        subject subj sub sbj participant pp vp ppt subjectid participantid id pid person user
        volunteer student player driver operator
        proband probandin versuchsperson vpn teilnehmer teilnehmerin sujet suj sujeto
        sujeito soggetto sogg participante partecipante deelnemer proefpersoon ppn deltager
        deltagare uczestnik osoba koehenkilö denek испытуемый участник
        被试 被試 受试者 被験者 피험자
        """,
    Kind.GROUP: """
        group grp gruppe groupe grupo gruppo groep cohort site lab centre center control controls
        ctrl ctl ctr con hc healthy patient patients pat pt case cases clinical kontrolle
        kontrollen patienten gesund témoin témoins temoin paciente pacientes controles paziente
        pazienti controlli young younger old older elderly ya oa jung alt child children kid kids
        adult adults adolescent adolescents infant infants male males female females men women m f
        expert experts novice novices musician musicians pd ad mci ms als sci tbi stroke sz scz
        schizophrenia mdd depressed depression ocd gad ptsd anxiety adhd asd autism td pilot
        """,
    Kind.RUN: """
        run runs r block blocks blk blok b bloc bloque bloco blocco lauf durchgang part teil partie
        parte deel split seg segment chunk rec record recording aufnahme enregistrement registro
        take trial round rep repetition file series sequence seq half first second third fourth
        last cont continued restart
        """,
    Kind.OCCASION: """
        session sessions sess ses day days visit d v t tp time timepoint week wk month night wave
        phase sitzung termin tag messung mzp séance seance jour visite sesion sesión sessão sessao
        sessione sessie dia día giorno dag meting сессия день
        pre post pretest posttest retest before after baseline followup follow up fu mid vorher
        nachher prä avant après apres antes después despues morning noon afternoon evening am pm
        monday tuesday wednesday thursday friday saturday sunday mon tue wed thu fri sat sun
        train training test testing val valid validation eval evaluation calib calibration online
        offline practice main cond condition treatment
        """,
    Kind.TASK: """
        task flanker flankers stroop simon gonogo gng go nogo stop sst oddball speller gambling
        doors reward feedback observation observe monitoring interaction execution errp ern frn
        rewp mmn lrp ssvep mi imagery motor rest resting eyes open closed eo ec nback visual
        auditory tactile cursor robot easy medium hard difficult slow fast speed accuracy
        left right congruent incongruent error errors correct blink blinks saccade saccades eog
        imagination imagined movement stim stimulus resp response
        """,
    Kind.STAGE: """
        raw rawdata orig original originals source sourcedata imported converted export exported
        preprocessed preprocessing preproc prep processed proc derivatives derived interim
        clean cleaned denoised filt filter filtered hpfilt lpfilt bpfilt highpass lowpass bandpass
        notch hp lp bp hz resampled downsampled ds ref reref rereferenced avgref car ica postica
        preica amica pruned asr sss tsss interp interpolated corr corrected rej rejected ar shifted
        epo epoch epochs epoched segmented elist bins binned merged concat concatenated final
        combined appended repaired rohdaten bereinigt gefiltert vorverarbeitet brut filtré filtrado
        edited fixed cropped annotated copy kopie copie copia cópia kopia копия 副本 コピー 복사본
        backup bak bids edf bdf gdf fif xdf csv mat eeglab brainvision
        """,
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}

# The stages at which nothing has been done yet, and those that join several recordings.
UNTOUCHED = frozenset({"raw", "rawdata", "orig", "original", "originals", "source", "sourcedata"})
JOINED = frozenset({"merged", "concat", "concatenated", "combined", "appended"})
# Words for a group as such, which a number or a letter then names.
GROUPINGS = frozenset({"group", "grp", "gruppe", "groupe", "grupo", "cohort", "site", "lab"})
# BIDS's keys, other than sub, ses and run.
ENTITIES = {
    "task": Kind.TASK,
    "acq": Kind.OCCASION,
    "recording": Kind.OCCASION,
    "split": Kind.RUN,
    "desc": Kind.STAGE,
    "proc": Kind.STAGE,
}
# ERP components, which look like the code of a person.
COMPONENTS = frozenset(
    {"p3", "p50", "p100", "p200", "p300", "p600", "n100", "n170", "n200", "n250", "n400"}
)


def kind_of(word: str) -> Kind:
    """The kind of a word in small letters, or of two that are written as one: ``flankertask``."""
    if word in _KINDS:
        return _KINDS[word]
    for cut in range(3, len(word) - 2):
        kinds = [_KINDS.get(half) for half in (word[:cut], word[cut:]) if half != "data"]
        if all(kinds):
            telling = (kind for kind in (Kind.GROUP, Kind.PERSON, Kind.STAGE) if kind in kinds)
            return next(telling, kinds[0] or Kind.UNKNOWN)
    return Kind.UNKNOWN
