"""Zuora's SDK. It pins old libraries, so it has an environment of its own inside ours."""

import gc
import json
import subprocess
import sys
from pathlib import Path


def run_with_sdk(script, *arguments):
    """Return the JSON that the script prints."""
    sdk = Path(sys.prefix) / "sdk"
    assert (sdk / "bin/python").exists(), (
        f"Install the SDK: python3 -m venv {sdk} && {sdk}/bin/pip install zuora-sdk==3.21.0"
    )
    command = [sdk / "bin/python", "-I", script, *arguments]
    run = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stdout + run.stderr
    return json.loads(run.stdout)


def sign_in(url, client_id, secret):
    """For such a script: the SDK's package, and a client."""
    import pydantic

    # The SDK has thousands of classes. These make it quick to import, and change nothing else.
    gc.disable()
    pydantic.BaseModel.model_config["defer_build"] = True
    pydantic.validate_call = pydantic.validate_call(config={"defer_build": True})

    import zuora_sdk
    from zuora_sdk.zuora_client import ZuoraClient

    # With no environment named, the token call too goes to the configured host.
    client = ZuoraClient(client_id, secret, None, zuora_sdk.Configuration(host=url))
    client.initialize()
    return zuora_sdk, client
