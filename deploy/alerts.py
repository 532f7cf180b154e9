"""Have Prefect call a web address whenever a campaign fails, has warnings, or is killed.

Run it once, with PREFECT_API_URL set to the server and NLCE_WEBHOOK to the address. That gets
the JSON {"text": …}, which is what the incoming webhooks of Slack and Mattermost take.
"""

import os

from prefect.automations import Automation, CallWebhook, EventTrigger
from prefect.blocks.webhook import Webhook

# The address is a secret, so it goes into a block, which Prefect keeps encrypted.
webhook = Webhook(url=os.environ["NLCE_WEBHOOK"], headers={"Content-Type": "application/json"})
block = webhook.save("nlce-alerts", overwrite=True)

ALERTS = {
    "nlce-failed-or-warned": (
        EventTrigger(expect={"nlce.campaign.failed", "nlce.campaign.warned"}),
        "event.payload.message",
    ),
    # A killed run can send no event of its own.
    "nlce-crashed": (
        EventTrigger(
            expect={"prefect.flow-run.Crashed"},
            match_related={
                "prefect.resource.role": "flow",
                "prefect.resource.name": "nlce-campaign",
            },
        ),
        "(event.resource.name ~ ' has crashed.')",
    ),
}

for name, (trigger, text) in ALERTS.items():
    action = CallWebhook(block_document_id=block, payload='{"text": {{ ' + text + " | tojson }}}")
    automation = Automation(name=name, trigger=trigger, actions=[action])
    try:
        automation.id = Automation.read(name=name).id
        automation.update()
    except ValueError:
        automation.create()
    print(f"The automation {name} is on.")
