"""Object Query's routes: the same two for each of the five objects."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query

from tasks.ledger.query import (
    DEFAULT_PAGE_OBJECTS,
    MAX_PAGE_OBJECTS,
    Shape,
    get_object,
    query_objects,
)
from tasks.ledger.query.objects import OBJECTS, Object
from worker.api.access import TheCaller, TheRuntime
from worker.api.openapi import described, object_name
from worker.api.replies import JsonReply

_Texts = tuple[str, ...]

routes = APIRouter(prefix="/object-query", tags=["Object Query"])


async def _shape(
    fields: Annotated[_Texts, Query(alias="fields[]", description="Only these fields.")] = (),
    expand: Annotated[_Texts, Query(alias="expand[]", description="Related objects.")] = (),
    nulls: Annotated[bool, Query(alias="includeNullFields")] = False,
) -> Shape:
    return Shape(fields, expand, nulls)


async def _paging(
    filters: Annotated[
        _Texts,
        Query(
            alias="filter[]",
            description="FIELD.OPERATOR:VALUE, with EQ, NE, LT, LE, GT, GE, SW or IN:[a,b].",
        ),
    ] = (),
    sorts: Annotated[_Texts, Query(alias="sort[]", description="FIELD.ASC or FIELD.DESC.")] = (),
    page_size: Annotated[
        int, Query(alias="pageSize", ge=1, le=MAX_PAGE_OBJECTS)
    ] = DEFAULT_PAGE_OBJECTS,
    cursor: Annotated[str | None, Query(description="The last page's nextPage.")] = None,
) -> dict[str, Any]:
    return {"filters": filters, "sorts": sorts, "page_size": page_size, "cursor": cursor or None}


_AskedShape = Annotated[Shape, Depends(_shape)]


def _add_routes(path: str, of: Object) -> None:
    name, snake = object_name(of), of.noun.replace(" ", "_")

    @routes.get(
        f"/{path}",
        name=f"query_{path.replace('-', '_')}",
        description=f"A page of each {of.noun} that passes every filter.",
        **described({200: f"{name}Page"}),
    )
    def query(
        runtime: TheRuntime,
        caller: TheCaller,
        shape: _AskedShape,
        paging: Annotated[dict[str, Any], Depends(_paging)],
    ) -> JsonReply:
        records, following = query_objects(runtime, caller, of, shape, **paging)
        return JsonReply({"data": records} | ({"nextPage": following} if following else {}))

    @routes.get(
        f"/{path}/{{id:path}}",
        name=f"get_{snake}",
        description=f"One {of.noun}. Paging parameters have no effect; Zuora's SDK may send them.",
        dependencies=[Depends(_paging)],
        **described({200: name}),
    )
    def get(id: str, runtime: TheRuntime, caller: TheCaller, shape: _AskedShape) -> JsonReply:
        return JsonReply(get_object(runtime, caller, of, id, shape))


for _path, _object in OBJECTS.items():
    _add_routes(_path, _object)
