"""A verification's results as JUnit XML, for continuous integration."""

import re
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from .results import SuiteResult, VerifyResult

# A simulator's log may hold characters that no XML file may.
_ILLEGAL = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def junit_xml(result: VerifyResult) -> str:
    root = Element("testsuites", name=result.name)
    for suite in result.suites:
        _add_suite(root, result, suite)
    for language, reason in result.not_simulated.items():
        absent = SubElement(root, "testsuite", name=f"{result.name}.{language.lower()}")
        case = SubElement(absent, "testcase", classname=absent.attrib["name"], name="simulation")
        SubElement(case, "skipped", message=f"the {language} was not simulated: {reason}")
    return counted_xml(root)


def counted_xml(root: Element) -> str:
    """Return the file's text, with the counts of cases filled in."""
    for element in root, *root:
        counted = {"tests": "testcase", "failures": "failure", "errors": "error"}
        if element is not root:
            counted["skipped"] = "skipped"
        for attribute, tag in counted.items():
            element.set(attribute, str(len(element.findall(f".//{tag}"))))
    indent(root)
    text = _ILLEGAL.sub("\ufffd", tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'


def _add_suite(root: Element, result: VerifyResult, suite: SuiteResult) -> None:
    name, seconds = f"{result.name}.{suite.name}", sum(case.seconds for case in suite.cases)
    element = SubElement(root, "testsuite", name=name, time=f"{seconds:.3f}")
    properties = SubElement(element, "properties")
    facts = {"seed": result.seed, "version": suite.version, "compared": suite.samples_compared}
    for key, value in facts.items():
        SubElement(properties, "property", name=key, value=str(value))
    for case in suite.cases:
        time = f"{case.seconds:.3f}"
        test = SubElement(element, "testcase", classname=name, name=case.name, time=time)
        if failure := case.failure:
            tag = "failure" if case.status == "failed" else "error"
            message = failure.message.partition("\n")[0]
            SubElement(test, tag, type=failure.kind, message=message).text = str(failure)
        elif case.status != "passed":
            SubElement(test, "skipped", message="an earlier case ended the simulation")
