"""The names in an output folder."""

SNAPSHOT = "study.h5"
JOURNAL = "study.journal"
LOCK = "study.lock"
LIVE = "status.json"
RESULTS = "results.json"
REPORT = "report.html"
LOG = "parrel.log"
SCRIPT = "job.sbatch"
FIELDS = "fields"  # a folder
