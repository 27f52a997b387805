"""Uses the SQS endpoint at the given URL through boto3, and prints what it saw."""

import json
import sys

import boto3
from botocore.exceptions import ClientError


def connect(secret):
    return boto3.resource(
        "sqs",
        endpoint_url=sys.argv[1],
        region_name="eu-west-1",
        aws_access_key_id="token",
        aws_secret_access_key=secret,
    )


sqs = connect("owner")
queue = sqs.create_queue(QueueName="from-python")
city = {"city": {"DataType": "String", "StringValue": "Zürich"}}
queue.send_message(MessageBody="héllo 🌍", MessageAttributes=city)
messages = queue.receive_messages(MessageAttributeNames=["All"], WaitTimeSeconds=5)
seen = {"received": [[each.body, each.message_attributes] for each in messages]}
messages[0].delete()

queue.send_message(MessageBody="é" * 300_000)
[large] = queue.receive_messages(WaitTimeSeconds=5)
seen["large"] = len(large.body)
large.delete()
seen["left"] = queue.attributes["ApproximateNumberOfMessagesNotVisible"]

try:
    sqs.get_queue_by_name(QueueName="absent")
except sqs.meta.client.exceptions.QueueDoesNotExist as error:
    seen["missing"] = error.response["Error"]["Code"]
try:
    connect("wrong").get_queue_by_name(QueueName="from-python")
except ClientError as error:
    seen["wrongKey"] = error.response["Error"]["Code"]
print(json.dumps(seen))
