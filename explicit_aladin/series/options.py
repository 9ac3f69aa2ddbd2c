"""What a user can say about a table of time series, in a scenario and to `identify` alike."""

from datetime import date, datetime, time
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


def listed(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [value]


def _moment(value: Any) -> datetime:
    try:
        value = datetime.fromisoformat(value.strip()) if isinstance(value, str) else value
    except ValueError:
        raise ValueError("must be a date such as 2024-07-01, or 2024-07-01 06:00:00") from None
    if not isinstance(value, date) or not 1900 <= value.year <= 2200:
        raise ValueError("must be a date such as 2024-07-01, from 1900 to 2200")
    return value if isinstance(value, datetime) else datetime.combine(value, time())


def _line(text: str) -> str:
    if not text.strip() or min(text) < " ":
        raise ValueError("must be one line of text (in a path, write / and not \\)")
    return text


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _words(value: Any) -> Any:
    """A sensor's number, or a logger's -99, is matched as it is written."""
    return [str(item) if isinstance(item, int | float) else item for item in listed(value)]


Text = Annotated[str, Field(max_length=500), AfterValidator(_line)]
Whole = Annotated[int, BeforeValidator(_whole)]
Positive = Annotated[float, Field(gt=0)]
Moment = Annotated[datetime, BeforeValidator(_moment)]
Words = Annotated[list[Text], BeforeValidator(_words), Field(max_length=1000)]


class Options(BaseModel):
    """Each description is the help of the command's option of that name."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    timezone: Text | None = Field(
        default=None, description='its clock, as "Europe/Berlin" or "UTC+1"'
    )
    sheet: Text | None = Field(default=None, description="the sheet of a workbook")
    time_column: Words | None = Field(
        default=None, description="the column or columns with the time"
    )
    time_format: Text | None = Field(
        default=None,
        description='as "%d.%m.%Y %H:%M", or the unit of an elapsed time, as "seconds"',
    )
    date_order: Literal["day-first", "month-first", "year-first"] | None = Field(
        default=None, description="how to read a date such as 03/04/2024"
    )
    year: Annotated[Whole, Field(ge=1900, le=2200)] | None = Field(
        default=None, description="the year of dates that have none, or of a typical year"
    )
    origin: Moment | None = Field(
        default=None, description="the moment from which an elapsed time counts"
    )
    stamps: Literal["start", "end", "instant"] | None = Field(
        default=None, description="whether a time is the start or the end of its row, or an instant"
    )
    max_gap_minutes: Positive | None = Field(default=None, description="the longest gap to bridge")
    decimal: Literal[".", ","] | None = Field(default=None, description="the decimal mark of 1,234")
    encoding: Text | None = Field(default=None, description='a code page such as "cp1250"')
    missing: Words | None = Field(
        default=None, description="further words or numbers for a missing value"
    )
    where: dict[str, Words] = Field(
        default={}, description="keep the rows with this value in a column"
    )
    units: dict[str, Text] = Field(
        default={}, description="a column's unit, in place of the file's"
    )
    rated: dict[str, Positive] = Field(
        default={}, description="the kW at 100% of a run time, a valve position or an on/off state"
    )
