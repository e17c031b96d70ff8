"""Inputs and jobs for the portal's tests, made without running an analysis."""

import json

from django.core.files.uploadedfile import SimpleUploadedFile
from django.utils import timezone

from jobs import storage
from jobs.models import Batch, Job, Stage, Worker

FASTA = b">a\nACGTACGTAA\n>b\nACGTTCGTAA\n>c\nAAGTTCGTCA\n>d\nAAGTTGGTCC\n"
LSET = b"Lset Base=(0.3 0.2 0.2) Nst=2 TRatio=2.0 Rates=equal Pinvar=0;\n"
NEWICK = "((a:1,b:1)90:1,c:1,d:1);\n"
AWKWARD_NAMES = ("<script>alert(1)</script>", "=SUM(1)", "a'b(c):d")


def upload(content=FASTA, name="four.fasta"):
    return SimpleUploadedFile(name, content)


def finish(job, newick=NEWICK):
    result = {"method": job.method, "model": "JC", "log_likelihood": -41.5, "warnings": []}
    files = {
        "tree.nwk": newick,
        "trees.nwk": newick * 2 + "((a:1,c:1):1,b:1,d:1);\n",
        "result.json": json.dumps(result),
        "methods.txt": "A tree was inferred.",
    }
    storage.append(job.pk, ["Finished"], files)
    now = timezone.now()
    Job.objects.filter(pk=job.pk).update(
        state="succeeded", result=result, started=now, finished=now
    )
    job.refresh_from_db()
    return job


def add_stages(job, count, batches=2, state="solved"):
    """Make the job a running one, with this many more stages behind it."""
    now, first = timezone.now(), job.stages.count() + 1
    worker, _ = Worker.objects.get_or_create(name="bench", instance="bench")
    times = {"started": now, "finished": now}
    stages = Stage.objects.bulk_create(
        Stage(job=job, number=number, kind="add", label="Add", items=batches, state="done", **times)
        for number in range(first, first + count)
    )
    Batch.objects.bulk_create(
        Batch(stage=stage, first=item, stop=item + 1, state=state, worker=worker, **times)
        for stage in stages
        for item in range(batches)
    )
    Job.objects.filter(pk=job.pk).update(state="running", started=now, progress=0.5)
