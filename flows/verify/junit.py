"""Results as JUnit XML, for continuous integration."""

import io
import re
from typing import Any

from junitparser import Error, Failure, JUnitXml, Skipped, TestCase, TestSuite

from .results import CaseResult, VerifyResult

# A simulator's log may hold characters that no XML file may.
_ILLEGAL = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class _Report(JUnitXml):
    skipped: Any = None  # not written, for Jenkins's schema has no such count at the root


def legal(text: str) -> str:
    return _ILLEGAL.sub("\ufffd", text)


def problem(status: str, kind: str, message: str, text: str) -> Failure | Error:
    made = (Failure if status == "failed" else Error)(legal(message.partition("\n")[0]), kind)
    made.text = legal(text)
    return made


def suite(name: str, cases: list[TestCase], **facts: object) -> TestSuite:
    made = TestSuite(legal(name))
    for key, value in facts.items():
        made.add_property(key, legal(str(value)))
    for case in cases:
        case.classname = made.name
    made.add_testcases(cases)
    return made


def document(name: str, suites: list[TestSuite], seconds: float | None = None) -> str:
    """`seconds` is the wall time, where cases ran side by side."""
    report: JUnitXml = _Report(legal(name))
    file = io.BytesIO()
    report.extend(suites)
    report.update_statistics()
    report.time = seconds or report.time
    report.write(file, pretty=True)
    return file.getvalue().decode()


def junit_xml(result: VerifyResult) -> str:
    suites = []
    for each in result.suites:
        facts = {"seed": result.seed, "version": each.version, "compared": each.samples_compared}
        suites.append(suite(f"{result.name}.{each.name}", [*map(_case, each.cases)], **facts))
    for language, reason in result.not_simulated.items():
        absent = TestCase("simulation")
        absent.append(Skipped(legal(f"the {language} was not simulated: {reason}")))
        suites.append(suite(f"{result.name}.{language.lower()}", [absent]))
    return document(result.name, suites)


def _case(case: CaseResult) -> TestCase:
    made = TestCase(case.name, time=round(case.seconds, 3))
    if failure := case.failure:
        made.append(problem(case.status, failure.kind, failure.message, str(failure)))
    elif case.status != "passed":
        made.append(Skipped("an earlier case ended the simulation"))
    return made
