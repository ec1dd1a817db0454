"""What a user of the API does with dumps and runs."""

from benchmarks.workload import wait_for_end


def answer(response):
    assert response.is_success, response.text
    return response.json()


def refusal(response, status=422):
    assert response.status_code == status, response.text
    return response.json()["detail"]


def send(client, address, paths):
    for path in paths:
        answer(
            client.post(
                f"{address}/files", params={"filename": path.name}, content=path.read_bytes()
            )
        )


def open_upload(client, **fields):
    return f"/api/v1/uploads/{answer(client.post('/api/v1/uploads', json=fields))['id']}"


def prepare(client, address, **options):
    answer(client.post(f"{address}/prepare", json=options))
    return wait_for_end(client, address)


def upload(client, paths, **fields):
    address = open_upload(client, **fields)
    send(client, address, paths)
    return prepare(client, address)


def builtin_id(client, collection, name):
    items = answer(client.get(f"/api/v1/{collection}"))["items"]
    return next(item["id"] for item in items if item["builtin"] and item["name"] == name)


def post_file(client, address, path):
    return client.post(address, params={"filename": path.name}, content=path.read_bytes())


def start(client, dump_ids, preset="paper", **fields):
    body = {"dump_ids": dump_ids, "parameter_set_id": builtin_id(client, "parameter-sets", preset)}
    return client.post("/api/v1/runs", json=body | fields)


def finished(client, started):
    run = wait_for_end(client, f"/api/v1/runs/{answer(started)['id']}")
    assert run["state"] == "done", run["error"]
    return run
