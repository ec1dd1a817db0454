"""A little of everything that users keep in an installation, put there through the API."""

import time
from datetime import datetime, timedelta

UPDATES = "/telecommands/updates"


def fill(scientist, approver, folder):
    """Returns the ids of what it made, and the requests that must find the same rows again."""
    paper = next(s for s in scientist.get("/parameter-sets")["items"] if s["name"] == "paper")
    built_in = scientist.get("/catalogues")["items"][0]
    own_set = scientist.send("/parameter-sets/yaml", folder / "parameters.yaml")
    catalogue = scientist.send("/catalogues", folder / "catalogue.csv")
    instrument = scientist.send("/instruments", folder / "instrument.yaml")
    scientist.send("/burst-tables", folder / "bursts.csv", name="One burst")
    upload = scientist.finished(scientist.upload(sorted(folder.glob("pass/*.fits"))))
    requests = []

    def finish(path, place=None, **body):
        made = scientist.post(path, **body)
        requests.append({"path": path, "body": body, "id": made["id"]})
        return scientist.finished(f"{place or path}/{made['id']}")["id"]

    dump_ids = upload["dump_ids"]
    run_id = finish("/runs", dump_ids=dump_ids, parameter_set_id=paper["id"])
    other_run_id = finish(
        "/runs", dump_ids=dump_ids, parameter_set_id=own_set["id"], catalogue_id=catalogue["id"]
    )
    mission_id = finish("/simulations", "/runs", parameter_set_id=paper["id"], days=0.06)
    campaign_id = finish("/campaigns", run_id=run_id, count=3)
    sweep = scientist.post("/sweeps", run_id=run_id, axes={"method": ["fit", "wavelet"]})
    scientist.finished(f"/sweeps/{sweep['id']}")
    check = scientist.post("/alignment-checks", dump_id=dump_ids[0])
    scientist.finished(f"/alignment-checks/{check['id']}")

    burst = scientist.get(f"/candidates?run={run_id}&sort=snr")["items"][0]
    address = f"/candidates/{burst['id']}"
    scientist.call("PUT", f"{address}/classification", json={"classification": "burst"})
    scientist.post(f"{address}/comments", text="Seen in η and <b>two</b> strips.")
    scientist.call("POST", "/notices", content=_notice_of(burst))

    approver.post(
        "/telecommands/onboard", parameter_set_id=paper["id"], catalogue_id=built_in["id"]
    )
    return {
        "requests": requests,
        "updates": _write_updates(scientist, approver, run_id),
        "burst_utc": burst["utc"],
        "ids": {
            "run_id": run_id,
            "other_run_id": other_run_id,
            "mission_id": mission_id,
            "campaign_id": campaign_id,
            "sweep_id": sweep["id"],
            "check_id": check["id"],
            "candidate_id": burst["id"],
            "dump_id": dump_ids[0],
            "upload_id": upload["id"],
            "parameter_set_id": own_set["id"],
            "catalogue_id": catalogue["id"],
            "instrument_id": instrument["id"],
            "update_id": 1,
            "number": 0,
        },
    }


def _write_updates(scientist, approver, run_id):
    """One update on board, and one waiting after each earlier step. Their ids, by status."""
    steps = {
        "draft": lambda update: update,
        "submitted": lambda update: scientist.post(f"{UPDATES}/{update['id']}/submit"),
        "approved": approver.approve,
        "exported": lambda update: scientist.post(f"{UPDATES}/{update['id']}/export"),
        "confirmed": lambda update: approver.post(f"{UPDATES}/{update['id']}/confirm"),
    }
    ids = {}
    for number, status in enumerate(reversed(steps)):
        values = {"image_trigger": {"ratio_thresholds": 6.6 + number / 10}}
        target = scientist.post("/parameter-sets", name=f"To be {status}", parameters=values)
        update = scientist.post(
            UPDATES,
            title=f"Left {status}",
            reason="Fewer false alerts",
            parameter_set_id=target["id"],
            run_ids=[run_id],
        )
        for step in steps.values():
            if update["status"] != status:
                update = step(update)
        ids[status] = update["id"]
    return ids


def queue_work(scientist, ids):
    """With no worker running. Returns the addresses of what now waits."""
    sets = {each["name"]: each["id"] for each in scientist.get("/parameter-sets")["items"]}
    run = scientist.post("/runs", dump_ids=[ids["dump_id"]], parameter_set_id=sets["flight"])
    campaign = scientist.post("/campaigns", run_id=ids["run_id"], count=1, seed=5)
    return [f"/runs/{run['id']}", f"/campaigns/{campaign['id']}"]


def wait_until_idle(api):
    """Candidates are examined after their run has finished."""
    while (jobs := api.get("/status")["jobs"])["queued"] + jobs["running"]:
        time.sleep(0.5)


def _notice_of(burst):
    start = datetime.fromisoformat(burst["utc"]).replace(tzinfo=None)
    stop = start + timedelta(seconds=burst["tstop"] - burst["tstart"])
    values = {
        "Packet_Type": 202,
        "Instrument": "ECLAIRs",
        "Burst_Id": f"sb{start:%y%m%d}01",
        "SNR": 9.5,
        "Trigger_Type": "CRT",
        "Time_Window_Start": f"{start:%Y-%m-%dT%H:%M:%S.%f}Z",
        "Time_Window_End": f"{stop:%Y-%m-%dT%H:%M:%S.%f}Z",
    }
    what = "".join(f'<Param name="{name}" value="{value}"/>' for name, value in values.items())
    return f"""<v:VOEvent xmlns:v="http://www.ivoa.net/xml/VOEvent/v2.0" version="2.0"
 role="observation" ivorn="ivo://example.invalid/simulated#1"><What>{what}</What>
<WhereWhen><ObsDataLocation><ObservationLocation><AstroCoords coord_system_id="UTC-ICRS-GEO">
<Position2D unit="deg"><Value2><C1>{burst["ra_deg"]}</C1><C2>{burst["dec_deg"]}</C2></Value2>
<Error2Radius>0.14</Error2Radius></Position2D>
</AstroCoords></ObservationLocation></ObsDataLocation></WhereWhen></v:VOEvent>""".encode()
