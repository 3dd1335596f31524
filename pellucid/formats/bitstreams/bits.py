"""Reading a codec's header bit by bit, from the highest."""

_LONGEST_HEADER = 1024


class Bits:
    def __init__(self, data: bytes) -> None:
        data = data[:_LONGEST_HEADER]
        self._all, self._left = int.from_bytes(data), 8 * len(data)

    def take(self, count: int = 1) -> int:
        if count > self._left:
            raise EOFError
        self._left -= count
        return self._all >> self._left & (1 << count) - 1

    def golomb(self) -> int:
        """An exponential Golomb code: as many bits as there were zeros."""
        zeros = 0
        while not self.take():
            zeros += 1
        return (1 << zeros) - 1 + self.take(zeros)
