import json

from click.testing import CliRunner

from cladeworks.main import main
from jobs.models import Job
from tests.support.portal import upload


def test_form_api_and_command_line_read_real_alignments_alike(owner, shared):
    folder = shared / "inputs" / "alignments"
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        checked = CliRunner().invoke(main, ["check", str(folder / name)])
        Job.objects.all().delete()
        content = (folder / name).read_bytes()
        api, form = (
            owner.post(address, {"alignment": upload(content, name), "method": "parsimony"})
            for address in ("/api/v1/jobs/", "/")
        )
        if "reject" in expected or expected["taxa"] < 3:
            assert (api.status_code, Job.objects.count()) == (400, 0), name
            assert checked.exit_code == (2 if "reject" in expected else 0), name
        else:
            assert (api.status_code, form.status_code) == (201, 302), name
            read = json.loads(checked.stdout)
            sizes = [(read["taxa"], read["sites"]), *Job.objects.values_list("taxa", "sites")]
            assert sizes == [(expected["taxa"], expected["sites"])] * 3, name
