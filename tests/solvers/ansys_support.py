"""Models on the stand-in for MAPDL."""

from solvers.harness import install_mapdl, model_of
from support import write

RESULT = 'y = { parameter = "Y" }'
SHARED = "runs_per_launch = 10"
# A cantilever whose tip moves by as much as its load: L^3 / (3 E I) is 1.
BEAM = """/PREP7
ET,1,BEAM3
R,1,1,1
MP,EX,1,9
N,1,0,0
N,2,3,0
E,1,2
/SOLU
D,1,ALL,0
F,2,FY,X
SOLVE
/POST1
SET,LAST
*GET,Y,NODE,2,U,Y
"""


def build(folder, deck="Y=2*X", keys="", responses=RESULT, scope=None, env=""):
    install_mapdl(folder)
    write(folder / "deck.apdl", deck + "\n")
    head = 'solver = "ansys"\ndeck = "deck.apdl"\nexecutable = "./ansys241"\n'
    return model_of(folder, f"{head}env = {{ MAPDL_LAUNCHES = '{folder}/launches'{env} }}\n{keys}", responses, scope)


def launches(folder):
    return (folder / "launches").read_text().splitlines()


def when(x, commands):
    return f"*IF,X,EQ,{x},THEN\n{commands}\n*ENDIF\n"


def answers(outcomes):
    return [None if outcome.reason else outcome.values["y"] for outcome in outcomes]
