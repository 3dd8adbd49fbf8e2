from dcx._core.objectives.blocks.expression import Expression, Stepper

class BestPiece(Stepper):
    def __init__(self, expression: Expression) -> None: ...

class OtherSign(Stepper):
    def __init__(self, expression: Expression) -> None: ...
