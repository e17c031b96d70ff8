from datetime import timedelta

import pytest
from django.contrib.auth.models import User
from django.test import Client
from django.utils import timezone
from prometheus_client.parser import text_string_to_metric_families

from jobs.models import Batch, Job, Stage, Worker
from jobs.retention import clean_up
from phylo_engine import __version__
from tests.support.portal import upload

API = "/api/v1/admin/"


@pytest.fixture
def staff(client_of):
    return client_of("staff", is_staff=True)


@pytest.fixture
def worker(db):
    queues, joined = {"a": 0, "b": 1}, timezone.now() - timedelta(hours=1)
    return Worker.objects.create(
        name="lab", instance="1", version=__version__, slots=2, queues=queues, joined=joined
    )


def add_batch(job, worker, since, until=None, state="solved", **fields):
    now = timezone.now()
    stage, _ = Stage.objects.get_or_create(
        job=job, number=1, defaults={"items": 9, "label": "Work"}
    )
    finished = None if until is None else now - timedelta(seconds=until)
    return Batch.objects.create(
        stage=stage,
        worker=worker,
        first=0,
        stop=3,
        state=state,
        started=now - timedelta(seconds=since),
        finished=finished,
        **fields,
    )


def submit(client):
    return client.post("/api/v1/jobs/", {"alignment": upload(), "method": "ml", "model": "JC"})


@pytest.mark.parametrize(
    ("verb", "path"),
    [
        *(("GET", API + path) for path in ("queue/", "workers/", "activity/")),
        ("GET", "/metrics"),
        ("PATCH", API + "queue/{job}/"),
        ("POST", API + "queue/{job}/pause/"),
        ("POST", API + "workers/{worker}/drain/"),
    ],
)
def test_the_api_is_for_staff_only(owner, staff, job, worker, verb, path):
    def ask(client):
        address = path.format(job=job.pk, worker=worker.pk)
        return client.generic(verb, address, '{"priority": 9}', "application/json").status_code

    assert (ask(Client()), ask(owner)) == (401, 403)
    assert list(Job.objects.values_list("state", "priority")) == [("queued", 1)]
    assert Worker.objects.get().mode == "working"
    assert ask(staff) == 200


@pytest.mark.parametrize("path", ["", "jobs/job/", "jobs/job/{job}/change/"])
def test_the_pages_are_for_staff_only(owner, staff, job, path):
    address = "/admin/" + path.format(job=job.pk)
    assert [client.get(address).status_code for client in (Client(), owner, staff)] == [
        302,
        302,
        200,
    ]


def test_a_session_needs_its_csrf_token(staff, job):
    browser = Client(enforce_csrf_checks=True)
    browser.force_login(User.objects.get(username="staff"))
    assert browser.post(f"{API}queue/{job.pk}/cancel/").status_code == 403


def test_the_admin_sign_in_is_throttled(db, settings):
    settings.SIGN_IN_FAILURES_PER_HOUR = 2
    wrong = {"username": "admin", "password": "guess"}
    assert [Client().post("/admin/login/", wrong).status_code for _ in range(3)] == [200, 200, 429]


def test_priority_and_scheduler_are_set_and_checked(staff, job):
    def change(**fields):
        return staff.patch(f"{API}queue/{job.pk}/", fields, "application/json")

    assert change(priority=7, scheduler="sgss", state="failed").json()["priority"] == 7
    assert "priority" in change(priority=0).json()
    assert "scheduler" in change(scheduler="best").json()
    assert list(Job.objects.values_list("priority", "scheduler", "state")) == [
        (7, "sgss", "queued")
    ]


def test_the_list_of_all_jobs_edits_and_controls(staff, job):
    staff.post(f"/admin/jobs/job/{job.pk}/change/", {"priority": 4, "scheduler": "gss"})
    for action in "pause", "resume", "cancel", "cancel":
        page = staff.post(
            "/admin/jobs/job/", {"action": action, "_selected_action": job.pk}, follow=True
        )
    assert list(Job.objects.values_list("priority", "scheduler", "state")) == [
        (4, "gss", "cancelled")
    ]
    assert "cannot be cancelled" in page.text


def test_a_worker_shows_its_batch_and_why_it_gets_no_work(staff, job, worker):
    add_batch(job, worker, 2, state="active")
    Worker.objects.update(version="0.0.1")
    (shown,) = staff.get(API + "workers/").json()["results"]
    assert "version 0.0.1" in shown["gets_no_work"]
    assert [(batch["job"], batch["stage"]) for batch in shown["current"]] == [(str(job.pk), "Work")]


def test_shares_and_series_come_from_the_batches(owner, staff, job, worker):
    other = Job.objects.get(pk=submit(owner).json()["id"])
    add_batch(job, worker, 100, 40, seconds=48, transfer_seconds=12)
    add_batch(job, worker, 35, 25, state="lost")
    add_batch(job, worker, 9, state="active")
    add_batch(other, worker, 5, 2, seconds=3, slot=1)
    shares = {row["id"]: row["share"] for row in staff.get(API + "queue/").json()["results"]}
    assert shares == pytest.approx({str(job.pk): 0.75, str(other.pk): 0.25}, abs=0.05)
    series = staff.get(API + "activity/?seconds=60").json()["series"]
    expected = {"seconds": 6, "efficiency": 0.4, "idle_slots": 1, "compute_to_data": 4}
    assert series[5] == pytest.approx(expected, abs=1e-3)
    assert (series[29]["efficiency"], series[29]["idle_slots"]) == pytest.approx((0, 1), abs=1e-3)
    assert (series[42]["efficiency"], series[42]["idle_slots"]) == pytest.approx((0, 2), abs=1e-3)


def test_queries_do_not_grow_with_jobs_and_batches(
    owner, staff, worker, django_assert_max_num_queries
):
    for _ in range(12):
        add_batch(Job.objects.get(pk=submit(owner).json()["id"]), worker, 1, state="active")
    for path in "queue/", "workers/", "activity/":
        with django_assert_max_num_queries(7):
            assert staff.get(API + path).status_code == 200


def test_metrics(staff, job, worker):
    add_batch(job, worker, 30, state="active")
    families = text_string_to_metric_families(staff.get("/metrics").text)
    values = {(s.name, s.labels.get("state")): s.value for f in families for s in f.samples}
    assert values["cladeworks_jobs", "queued"] == values["cladeworks_recent_batches", "active"] == 1
    assert (values["cladeworks_up", None], values["cladeworks_slots", None]) == (0, 2)
    assert values["cladeworks_busy_slots", None] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(
    ("quota", "cause"),
    [
        ("QUOTA_JOBS", "unfinished jobs"),
        ("QUOTA_CORE_HOURS", "core-hours"),
        ("QUOTA_MEGABYTES", "delete some"),
    ],
)
def test_a_quota_stops_its_user_alone(owner, staff, client_of, job, settings, quota, cause):
    setattr(settings, quota, 1)
    Job.objects.update(compute_seconds=3600)
    job.file_parts.create(name="big", content=bytes(1_100_000))
    refusal = submit(owner)
    assert (refusal.status_code, cause in refusal.json()["detail"]) == (400, True)
    assert submit(client_of("other")).status_code == 201
    assert [submit(staff).status_code for _ in range(2)] == [201, 201]


def test_only_jobs_that_ended_before_the_retention_period_are_removed(owner, settings):
    def aged(state, days):
        job = Job.objects.filter(pk=submit(owner).json()["id"])
        moment = timezone.now() - timedelta(days=days)
        job.update(state=state, created=moment, finished=None if state == "paused" else moment)
        return job.get().pk

    old, recent, paused = aged("succeeded", 31), aged("failed", 29), aged("paused", 90)
    clean_up()
    assert Job.objects.filter(pk=old).exists()
    settings.RETENTION_DAYS = 30
    clean_up()
    assert set(Job.objects.values_list("pk", flat=True)) == {recent, paused}
    assert "kept for 30 days" in owner.get("/").text
