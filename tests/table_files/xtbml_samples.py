"""Small XTbML files, made the way publishers make them."""


def block(values, description="", axes=("Age",), scaling=0):
    """`values` maps a key to a value, or to such a mapping. The declared ranges are wrong."""

    def cells(row):
        return "<Axis>" + "".join(f'<Y t="{t}">{v}</Y>' for t, v in row.items()) + "</Axis>"

    nested = any(isinstance(row, dict) for row in values.values())
    rows = (f'<Axis t="{t}">{cells(row)}</Axis>' for t, row in values.items())
    definitions = "".join(
        f"<AxisDef><AxisName>{axis}</AxisName><MinScaleValue>7</MinScaleValue>"
        "<MaxScaleValue>8</MaxScaleValue></AxisDef>"
        for axis in axes
    )
    return (
        f"<Table><MetaData><ScalingFactor>{scaling}</ScalingFactor>"
        f"<TableDescription>{description}</TableDescription>{definitions}</MetaData>"
        f"<Values>{''.join(rows) if nested else cells(values)}</Values></Table>"
    )


def xtbml(*blocks, name="Trial", code=4, content="Insured Lives Mortality", comments=""):
    return (
        '<?xml version="1.0" encoding="utf-8"?><XTbML><ContentClassification>'
        "<TableIdentity>77</TableIdentity><TableReference>A report.</TableReference>"
        f'<ContentType tc="{code}">{content}</ContentType><TableName>{name}</TableName>'
        f"<Comments>{comments}</Comments></ContentClassification>{''.join(blocks)}</XTbML>"
    ).encode()


def run(first, values):
    return dict(enumerate(values, first))
