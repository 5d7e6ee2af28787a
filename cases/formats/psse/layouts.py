"""The sections of each RAW version, and the fields of their records. `=?` marks a required one."""

from functools import cache

from .fields import Layout

VERSIONS = range(30, 36)
HEADER = Layout("header", "IC SBASE=100 REV XFRRAT NXFRAT BASFRQ")
_OWNERS = "O1 F1 O2 F2 O3 F3 O4 F4"
_SECTIONS = (
    "bus, load, fixed shunt, generator, branch, switching device, transformer, area, DC line,"
    " VSC line, impedance correction, multi-terminal line, multi-section line, zone, transfer,"
    " owner, FACTS device, switched shunt, GNE device, induction machine"
)


def sections(version: int) -> list[str]:
    since = {"fixed shunt": 31, "switching device": 34, "GNE device": 32, "induction machine": 33}
    order = _SECTIONS.split(", ")
    if version == 30:
        order.remove("switched shunt")
        order.insert(order.index("impedance correction"), "switched shunt")
    return [name for name in order if version >= since.get(name, 0)]


@cache
def layouts(version: int) -> dict[str, Layout]:
    def since(first: int, fields: str, before: str = "") -> str:
        return fields if version >= first else before

    ratings = " ".join(f"RATE{k + 1}" for k in range(12 if version >= 34 else 3))
    node, blocks = since(35, "NREG"), (f"{since(35, f'S{k}=1')} N{k} B{k}" for k in range(1, 9))
    fields = {
        "bus": "I=? NAME BASKV IDE=1 "
        + since(31, "AREA ZONE OWNER VM=1 VA", "GL BL AREA ZONE VM=1 VA OWNER")
        + since(33, " NVHI=1.1 NVLO=0.9"),
        "load": "I=? ID=1 STATUS=1 AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT "
        + since(34, "DGENP DGENQ DGENF"),
        "fixed shunt": "I=? ID=1 STATUS=1 GL BL",
        "generator": f"I=? ID=1 PG QG QT=9999 QB=-9999 VS=1 IREG {node} MBASE ZR ZX=1 RT XT GTAP=1"
        f" STAT=1 RMPCT=100 PT=9999 PB=-9999 {since(35, 'BASLOD')} {_OWNERS} WMOD WPF=1",
        "branch": f"I=? J=? CKT=1 R X=? B {since(34, 'NAME')} {ratings} GI BI GJ BJ ST=1",
        "switching device": f"I=? J=? CKT=1 X {ratings} STAT=1",
        "transformer": f"I=? J=? K CKT=1 CW=1 CZ=1 CM=1 MAG1 MAG2 NMETR NAME STAT=1 {_OWNERS} "
        + since(33, "VECGRP ZCOD"),
        "transformer impedance": "R1-2 X1-2=? SBASE1-2 R2-3 X2-3=? SBASE2-3 R3-1 X3-1=? SBASE3-1",
        "transformer winding": f"WINDV NOMV ANG {ratings} COD CONT {since(35, 'NODE')} RMA=1.1"
        " RMI=0.9 VMA=1.1 VMI=0.9 NTP=33 TAB CR CX",
        "DC line": "NAME=? MDC RDC=? SETVL=? VSCHD=? VCMOD RCOMP",
        "DC converter": "IP=? NB=? ANMX=? ANMN=? RC XC EBAS=? TR=1 TAP=1",
        "VSC line": "NAME=? MDC=1 RDC=?",
        "VSC converter": "IBUS=? TYPE=? MODE=1 DCSET=? ACSET=1 ALOSS BLOSS MINLOSS SMAX IMAX PWF"
        " MAXQ=9999 MINQ=-9999 REMOT",
        "impedance correction": "I=? T1 " + since(34, "RE1 IM1", "F1"),
        "multi-terminal line": "NAME=? NCONV=? NDCBS=? NDCLN=? MDC VCONV=? VCMOD VCONVN",
        "multi-terminal converter": "IP=? NB=? ANMX=? ANMN=? RC XC EBAS=? TR=1 TAP=1 TPMX TPMN"
        " TSTP SETVL=?",
        "FACTS device": "NAME=? I=? J MODE=1 PDES QDES VSET=1 SHMX=9999 TRMX VTMN VTMX VSMX IMX"
        " LINX RMPCT OWNER SET1 SET2 VSREF REMOT",
        "switched shunt": f"I=? {since(35, 'ID=1')} MODSW=1 {since(32, 'ADJM STAT=1')} VSWHI=1"
        f" VSWLO=1 SWREM {node} RMPCT RMIDNT BINIT {' '.join(blocks)}",
        "GNE device": "NAME=? MODEL NTERM=1",
        "induction machine": "I=? ID=1 STAT=1 SCODE DCODE AREA ZONE OWNER TCODE BCODE=1 MBASE"
        " RATEKV PCODE=1 PSET=? H A B D E RA XA XM=2.5 R1=999 X1=999 R2=999 X2=999 X3",
    }
    known = {title: Layout(title, names) for title, names in fields.items()}
    return {title: Layout(title, "I") for title in sections(version)} | known
